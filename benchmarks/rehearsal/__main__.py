import click

from benchmarks import rehearsal
from benchmarks.rehearsal import gpus, training


@click.group(
    help=rehearsal.__doc__, commands=[training.command, gpus.command], invoke_without_command=True
)
@click.pass_context
def main(context: click.Context) -> None:
    if not context.invoked_subcommand:
        for command in main.commands.values():
            context.invoke(command)


if __name__ == "__main__":
    main()
