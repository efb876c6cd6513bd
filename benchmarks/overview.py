"""The paper's experiments, with only the gates of its overview."""

from benchmarks import paper


def main(quick: bool) -> None:
    paper.main(quick, overview=True)
