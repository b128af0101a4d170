"""Write the SMPS instances in this folder from models/. Run by `make smps`."""

from pathlib import Path

import pyomo_simopt as so

HERE = Path(__file__).resolve().parent
INSTANCES = ("farmer", "lands", "retail")


def regenerate(folder: Path = HERE) -> list[Path]:
    models = HERE.parent / "models"
    return [so.write_smps(so.load(models / f"{name}.py"), folder / name) for name in INSTANCES]


if __name__ == "__main__":
    for written in regenerate():
        print(written.relative_to(HERE.parent))
