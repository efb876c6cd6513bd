import argparse
import os
from importlib import import_module

BENCHMARKS = {
    "quality": "the robust model on the public tables, against its targets",
    "names": "variants in real names, by judges that were trained without each table, beside baselines",
    "variants": "the same with rows shuffled, columns renamed and letters substituted",
    "shapes": "generated tables of other shapes",
    "sweep": "generated tables from clean to half wrong, by kind of error",
    "harm": "real tables that training left out, as they are",
    "long": "the share fixed in two million rows, and in a hundred columns",
    "unseen": "248 other real tables",
    "parts": "what each part of the robust model contributes",
    "review": "variants and errors left after simulated review decisions",
    "pages": "the review pages on a million rows, against a small table",
    "peers": "Raha and Baran beside us on Hospital",
    "paper": "the paper's experiments and charts",
    "overview": "only those of the paper's overview",
    "speed": "whole commands, on up to a million rows",
    "daemon": "`ihc up` while idle, and from the inbox to the result",
    "cluster": "a hundred columns on two Dask workers, against one thread",
}

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    parser = argparse.ArgumentParser("./run bench", formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "name", choices=BENCHMARKS, help="\n".join(f"{n}: {t}" for n, t in BENCHMARKS.items())
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="paper, speed, cluster: a small run, to see that it works; names: no baselines",
    )
    parser.add_argument("--large", action="store_true", help="speed: also ten million rows")
    parser.add_argument(
        "--repeats", type=int, default=3, help="speed, cluster: take the median of so many runs"
    )
    arguments = parser.parse_args()
    if arguments.large and arguments.name != "speed":
        parser.error("--large goes with speed.")
    options = {
        "speed": {"repeats": arguments.repeats, "large": arguments.large},
        "cluster": {"repeats": arguments.repeats},
    }
    import_module(f"benchmarks.{arguments.name}").main(arguments.quick, **options.get(arguments.name, {}))
