import oracle
import pytest
from hypothesis import assume, given, settings
from small_cases import assert_matches, cases, infer


@given(cases(loops=True))
@settings(max_examples=settings().max_examples // 2)
def test_sampler_converges_to_the_posterior_on_loops(case):
    answer = oracle.solve(case)
    assume(answer.likelihood > 0)
    posterior = infer(case, method="sample")
    assert posterior.diagnostics.converged
    assert_matches(posterior, case, answer, 0.03)
