"""Time an iteration and memory, at one size and at ten times that. It needs 10 GB."""
import os
import tempfile

from program import solve

CASES = [dict(m=15000, n=15000), dict(m=47500, n=47500),
         dict(m=10 ** 6, n=10 ** 6, row_nonzeros=10, band=10000),
         dict(m=10 ** 7, n=10 ** 7, row_nonzeros=10, band=10000),
         dict(m=10 ** 6, n=10 ** 6, row_nonzeros=10), dict(m=10 ** 7, n=10 ** 7, row_nonzeros=10)]

print("| Problem | Entries | A, MB a rank | Peak, MB a rank | Seconds an iteration |")
print("|---|---|---|---|---|")
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    for case in CASES:
        dense = "row_nonzeros" not in case
        report, trace = solve(*["-float32"] * dense, generate="lp", lp=1e-3, p=1.2, abpg_rtol=0,
                              abpg_max_it=10, ranks=2, **case)
        entries = case["m"] * case.get("row_nonzeros", case["n"])
        kind = "dense float32" if dense else "sparse, " + ("banded" if "band" in case else "random")
        print(f"| {kind}, {case['m']} x {case['n']} | {entries:.3g} | "
              f"{entries * (4 if dense else 12) / 2e6:.0f} | "
              f"{report['peak_memory_bytes'] / 1e6:.0f} | "
              f"{(trace['seconds'][-1] - trace['seconds'][0]) / 10:.3f} |", flush=True)
