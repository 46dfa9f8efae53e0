"""The whole chain, on the photographs that ship with scikit-image."""

import click

import iqa_factory as iqa
from jobs.build import show_dataset
from jobs.command import ResumableCommand
from jobs.console import say
from jobs.score import show_score


@click.command("demo", cls=ResumableCommand, example="demo-output/")
@click.argument("out", default="demo-output")
def command(out: str) -> None:
    """Build a small dataset in OUT, train on it briefly, and score some images."""
    made = iqa.demo(out)
    show_dataset(made.dataset)
    say(f"The report is in {made.report}")
    say("An unseen photograph, with its labels in the names. The barely trained model says:")
    iqa.score(made.examples, model=made.model, on_result=show_score)
    say("The shipped model says:")
    iqa.score(made.examples, faults=True, on_result=show_score)


if __name__ == "__main__":
    command()
