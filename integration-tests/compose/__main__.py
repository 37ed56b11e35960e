"""Takes one cluster through the steps of `story`."""

import shutil
import time
from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory

from compose.project import Project, default_program, stand_in
from compose.story import Story
from playground import DEBUG_BINARY, ROOT

PREBUILT = ROOT / "deploy/prebuilt/unnest"


def image_variables(from_source: bool) -> dict[str, str]:
    return {
        "IMAGE_TARGET": "from-source" if from_source else "prebuilt",
        "DEBIAN_IMAGE": stand_in("debian"),
        "RUST_IMAGE": stand_in("rust" if from_source else "debian"),
    }


def main() -> None:
    parser = ArgumentParser(prog="make test-compose", description=__doc__)
    parser.add_argument("--binary", type=Path, default=DEBUG_BINARY, help="the image's unnest")
    parser.add_argument("--from-source", action="store_true", help="compile it in the image")
    parser.add_argument("--compose", type=str.split, help="the compose program")
    options = parser.parse_args()

    project = Project(options.compose or default_program(), image_variables(options.from_source))
    if not options.from_source:
        shutil.copy(options.binary, PREBUILT)
    with TemporaryDirectory() as folder:
        steps = Story(project, options.binary.resolve(), Path(folder)).steps()
        try:
            for step in steps:
                start = time.monotonic()
                step()
                print(f"ok: {step.__name__} ({time.monotonic() - start:.0f} s)", flush=True)
        except BaseException:
            print(project.compose("logs", "--no-color", "--tail=20"))
            raise
        finally:
            PREBUILT.unlink(missing_ok=True)
            project.compose("down", "--volumes", "--remove-orphans", "--rmi=all")
    print(f"compose: {len(steps)} passed, 0 failed")


main()
