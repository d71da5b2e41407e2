"""Choosing among the readings of a file: go on where they agree, and else stop once and show them all."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cache
from math import isclose

from stackelberg_env.calibration.flags import Flags, as_words
from stackelberg_env.calibration.thresholds import EXACT, HOME_KWH, MOST_READINGS, SAME_USE
from stackelberg_env.calibration.use.reading import Reading
from stackelberg_env.io.tables import AmbiguityError
from stackelberg_env.io.terminal import printable

Read = Callable[[Flags], list[Reading]]


class ReadingsError(ValueError):
    """The stop. Its arguments are the questions, and for each reading its result and its flags."""

    def __str__(self) -> str:
        return self.text()

    def text(self, before: Sequence[str] = (), after: Sequence[str] = ()) -> str:
        questions, readings = self.args
        lines = [*questions, "", "Take the reading that matches the bill:" if readings[1:] else "This reading works:"]
        for result, flags in readings:
            words = as_words(dict(sorted(asdict(flags).items())))
            lines += ["", f"  {result}", f"    {shlex.join([*before, *words, *after])}"]
        return "\n".join(map(printable, lines))


def choose(read: Read, fit: Callable[[list[Reading]], float], flags: Flags) -> list[Reading]:
    """The homes as ``flags`` read them, if no doubt matters.

    Else every answer is followed until no doubt is left. ``fit`` proves that it runs, and gives its kWh a day.
    """
    read, waiting, tried, failures = cache(read), [flags], set[Flags](), []
    questions, found = dict[str, None](), list[tuple[float, str, Flags]]()
    while waiting and len(tried) < MOST_READINGS:
        tried.add(own := waiting.pop())
        try:
            homes = _settled(read, own)
            if own is flags:
                return homes
            kwh = fit(homes)
        except AmbiguityError as error:
            questions[str(error)] = None
            waiting += [new for answer in error.answers[::-1] if (new := replace(own, **answer)) not in tried]
        except ValueError as error:
            if own is flags:
                raise
            failures.append(f"No reading works. {error}")
        else:
            meaning = homes[0].meaning + f", the mean of {len(homes):,} homes or files" * (len(homes) > 1)
            alike = (k for k, _, f in found if (f.dialect, f.home_column) == (own.dialect, own.home_column))
            if not any(isclose(kwh, other, rel_tol=EXACT) for other in alike):
                found.append((kwh, f"{kwh:,.3f} kWh a day: {meaning}", own))
    if not (found := [reading for reading in found if HOME_KWH[0] <= reading[0] <= HOME_KWH[1]] or found):
        raise ValueError("\n".join([*questions][:1] + failures[:1]))
    raise ReadingsError([*questions][:3], [reading[1:] for reading in found])


def _settled(read: Read, flags: Flags) -> list[Reading]:
    """The homes, with a note for each doubt whose answers all give their use. Else the first doubt is raised."""
    homes = [home._replace(notes=list(home.notes)) for home in read(flags)]
    for i, home in enumerate(homes):
        for question, answers, measurable in home.doubts:
            try:
                others = [read(replace(flags, **answer)) for answer in answers]
            except ValueError:
                measurable, others = False, []
            uses = [r.about["daily_kwh"] for o in others for r in (o[i : i + 1] if len(o) == len(homes) else o)]
            if not measurable or not all(isclose(kwh, home.about["daily_kwh"], rel_tol=SAME_USE) for kwh in uses):
                raise AmbiguityError(f"{home.origin}: {home.doubts[0].question}", *home.doubts[0].answers)
            same = f" Read otherwise, the use moves by under {SAME_USE:.0%}." * bool(answers)
            home.notes.append(f"{home.origin}: {question}{same}")
    return homes
