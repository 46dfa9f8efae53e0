"""`demo`: runs the whole pipeline on the photographs that come with the package."""

import click

import iqa_factory as iqa
from jobs.build import show_dataset
from jobs.command import ResumableCommand
from jobs.console import say
from jobs.score import show_score


@click.command("demo", cls=ResumableCommand, example="demo-output/")
@click.argument("out", default="demo-output")
def command(out: str) -> None:
    """Show the shipped model's scores, then build a small dataset in OUT and train on it."""
    say("The shipped model scores a photograph, and four damaged copies of it.")
    say("The first number is the score, where higher is better. The others are the faults.")
    made = iqa.demo(out, on_result=show_score)
    show_dataset(made.dataset)
    say(f"The report is in {made.report}")
    say("These five test images have their labels in their names. The shipped model says:")
    iqa.score(made.examples, on_result=show_score)
    say("The model that was just trained, briefly and on a few photographs, says:")
    iqa.score(made.examples, model=made.model, on_result=show_score)
    say("The README's tutorials explain each of these steps.")


if __name__ == "__main__":
    command()
