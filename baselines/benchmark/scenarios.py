"""The benchmark's scenarios: their order, their short names, what each one tests, and the ways to stress one."""

from stackelberg_env.scenarios.followers import GAMING
from stackelberg_env.scenarios.loading import BUILT_IN

ABILITIES = {
    "IncentiveDesign-v0": "learning through a noisy meter",
    "IncentiveDesignAggregate-v0": "learning from exact readings",
    "IncentiveDesignDemandResponse-v0": "tracking a reference",
    "IncentiveDesignDrift-v0": "following a change",
    "IncentiveDesignHome-v0": "serving a realistic home",
    "IncentiveDesignPolynomial-v0": "learning an unknown shape",
    "IncentiveDesignVoluntary-v0": "making offers worth taking",
    "IncentiveDesignCrosstalk-v0": "inference across devices",
    "IncentiveDesignRebound-v0": "planning over hours",
    "IncentiveDesignFeeder-v0": "sharing one limit",
}
NOISY, HUMAN = "noisy_total", "human"
WAYS = {"": "Published", NOISY: "Noisy total", HUMAN: "Human", GAMING: "Gaming"}
TOTAL_ERROR = 0.005


def short_name(scenario: str) -> str:
    """What tables call an id. A file keeps its path.

    >>> short_name("IncentiveDesignDemandResponse-v0")
    'Demand response'
    """
    if scenario not in BUILT_IN:
        return scenario
    name = scenario.removeprefix("IncentiveDesign").removesuffix("-v0") or "Default"
    return "".join(f" {letter}" if letter.isupper() else letter for letter in name).strip().capitalize()
