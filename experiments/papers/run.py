"""Reproduce all five papers: python experiments/papers/run.py [--out FOLDER]"""

import cai_sun_2024
import hu_dai_lv_2024
import li_zhang_ma_2004
import liu_liu_2022
import yang_2023
from ledger import main

PAPERS = [
    script.PAPER
    for script in (cai_sun_2024, yang_2023, li_zhang_ma_2004, hu_dai_lv_2024, liu_liu_2022)
]

if __name__ == "__main__":
    main(*PAPERS)
