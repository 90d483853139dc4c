from pathlib import Path

from experiments.real_data import main

main(Path(__file__).parent)
