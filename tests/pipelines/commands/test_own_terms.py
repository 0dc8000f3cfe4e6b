"""A run folder remembers that it was made with a user's terms."""

import pytest

from pfpipe.pipelines import InputError, run


class Field:
    def energy(self, at):
        return -2e6 * (at.phase == "gamma_prime")


def test_a_run_resumes_only_with_its_terms_and_as_if_unbroken(small_case, tmp_path):
    def go(folder, days, **more):
        changes = [f"time.end={days} day", f"time.outputs={days}"]
        return run(small_case, tmp_path / folder, overrides=changes, report=False, **more)

    def thickness(result):
        return result.history["thickness_gamma_prime"].iloc[-1]

    go("broken", 1, terms=[Field()])
    with pytest.raises(InputError, match="its terms were Field and are now none"):
        go("broken", 2, resume=True)
    resumed = thickness(go("broken", 2, resume=True, terms=[Field()]))
    assert resumed == thickness(go("whole", 2, terms=[Field()]))
    assert resumed > 1.003 * thickness(go("plain", 2))
