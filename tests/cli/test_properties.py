""""Converged" is true, on seeded problems with awkward columns, by an independent oracle."""
import pytest
from awkward import verdicts


@pytest.mark.parametrize("first, ranks, options", [(0, 1, ""), (60, 1, ""), (120, 3, ""),
                                                   (180, 1, "kernel hessian max_it 300")])
def test_no_verdict_is_false_and_few_runs_end_unfinished(abpg, first, ranks, options):
    found = verdicts(range(first, first + 60), abpg.folder, ranks, options.split())
    assert not {seed: verdict for seed, verdict in found.items() if verdict.startswith("false")}
    assert list(found.values()).count("unfinished") <= (6 if options else 3)
