"""Makes the demo's synthetic day: python3 config/demo-traffic.py > config/demo-traffic.csv

Each demand of demo-network.yaml follows a smooth curve from 15% of its rate at 04:00 to all of it at 16:00. Traffic of
the halls of residence runs three hours later, and every value has up to 8% of seeded noise.
"""

import math
import random
import re
from pathlib import Path

DEMAND = re.compile(r"\{from: (\w+), to: (\w+), rate: ([\d.]+)G\}")


def main() -> None:
    demands = DEMAND.findall(Path(__file__).with_name("demo-network.yaml").read_text())
    noise = random.Random(1)
    print("time,from,to,rate")
    for minute in range(0, 24 * 60, 20):
        time = f"2026-03-02T{minute // 60:02}:{minute % 60:02}:00Z"
        for source, destination, gigabits in demands:
            quietest_hour = 7 if "halls" in (source, destination) else 4
            daylight = math.sin(math.pi * (minute / 60 - quietest_hour) / 24) ** 4
            share = (0.15 + 0.85 * daylight) * noise.uniform(0.92, 1.08)
            print(f"{time},{source},{destination},{1000 * float(gigabits) * share:.0f}M")


if __name__ == "__main__":
    main()
