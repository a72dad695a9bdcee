""""Converged" is true, on seeded problems with awkward columns, by an independent oracle."""
import awkward
import combinations
import pytest


def false_ones(found):
    return {seed: verdict for seed, verdict in found.items() if verdict.startswith("false")}


@pytest.mark.parametrize("first, ranks, options", [(0, 1, ""), (60, 1, ""), (120, 3, ""),
                                                   (180, 1, "kernel hessian max_it 300")])
def test_no_verdict_is_false_and_few_runs_end_unfinished(abpg, first, ranks, options):
    found = awkward.verdicts(range(first, first + 60), abpg.folder, ranks, options.split())
    assert not false_ones(found)
    assert list(found.values()).count("unfinished") <= (6 if options else 3)


@pytest.mark.parametrize("seeds, ranks", [(range(140), 1), (range(340, 360), 2)])
def test_no_verdict_is_false_under_any_combination_of_options(abpg, seeds, ranks):
    found = combinations.verdicts(seeds, abpg.folder, ranks)
    assert not false_ones(found)
    assert list(found.values()).count("converged") >= 0.65 * len(seeds)
