"""What every stage is: frozen settings, and a way to turn them into the engine's operations."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from fastbci._model.operations import Framing
from fastbci._training.training import Fit, Operations, Training
from fastbci._utils.validation import real_number, whole_number
from fastbci.errors import InputError, suggest

Domain = Literal["a signal", "windows", "covariances", "features", "scores", "decisions"]
ScoreKind = Literal["log-probabilities", "shares", "votes", "unscaled"]


@dataclass(frozen=True)
class Stage:
    takes: ClassVar[tuple[Domain, ...]]
    gives: ClassVar[Domain]
    learns: ClassVar[bool] = False  # from the samples, beyond their number of channels
    needs_labels: ClassVar[bool] = False
    takes_markers: ClassVar[bool] = False
    # What a stage that decides gives. Log-probabilities may lack a shared term, and shares a shared factor.
    score_kind: ClassVar[ScoreKind] = "unscaled"
    # What a setting was in the stored models and pickles that lack it, where that is not today's default.
    earlier_defaults: ClassVar[Mapping[str, Any]] = {}

    def __setstate__(self, settings: dict[str, Any]) -> None:
        vars(self).update({**self.earlier_defaults, **settings})

    @property
    def decides(self) -> bool:
        """Whether it gives a score for each class."""
        return self.gives in ("scores", "decisions")

    @property
    def own_classes(self) -> tuple[Any, ...]:
        """The labels of a classifier that needs none to be given."""
        return ()

    @property
    def python_function(self) -> Callable[[Any], Any] | None:
        """What the engine calls back, if anything. No model file can hold it."""
        return None

    @property
    def carries_over(self) -> bool:
        """Whether a window's result depends on the windows before it."""
        return False

    @property
    def command_score(self) -> float | None:
        """The score at which it gives a label, if it adds up evidence until then. Each label is a whole command."""
        return None

    def samples_to_follow(self, span: int, hop: int, sfreq: float) -> float:
        """How long a decoder that ends with it shows the old task. The new one tips it on filling half of a window."""
        return span / 2

    def feature_names(self, given: list[str], learned: Mapping[str, Any], n_channels: int) -> list[str]:
        """A name for each feature that it gives, from those that it is `given`. Empty where they have no meaning."""
        return []

    def framing(self, sfreq: float) -> Framing | None:
        """The windows that it cuts, if it does."""
        return None

    def with_rest(self, label: Any) -> "Stage":
        """The stage to use where a later one takes this class as rest."""
        return self

    def knows_rest(self, learned: Mapping[str, Any]) -> bool:
        """Whether a fitted decoder that ends with it gives no label at rest, so that its labels can be commands."""
        return False

    def check(self, sfreq: float, framing: Framing | None) -> None:
        """Refuse settings that cannot work at this rate, or on the windows that an earlier stage cuts."""

    def samples_needed(self, sfreq: float) -> int:
        """The length of the shortest trial that it can use."""
        return 1

    def values_held(self, training: Training) -> float:
        """The least that its fit holds in memory at once, in numbers, where that can be large."""
        return 0

    def as_fitted(self, training: Training) -> "Stage":
        """The stage to fit again on a part of the trials, so that it cuts the windows that it cut on all."""
        return self

    def fit(self, training: Training) -> Fit | Operations:
        """The operations that do this stage's work on what the stages before it give, or a `Fit` that says more."""
        raise NotImplementedError

    # For __post_init__. Each checks one setting, and stores it as a plain value that JSON and TOML can hold.

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _title(self, name: str) -> str:
        return f"{type(self).__name__}'s {name}"

    def _number(self, name: str, low: float = 0, high: float = float("inf"), ends: str = "()") -> None:
        self._store(name, real_number(self._title(name), getattr(self, name), low, high, ends))

    def _count(self, name: str, least: int = 1, most: float = float("inf")) -> None:
        self._store(name, count := whole_number(self._title(name), getattr(self, name), least))
        if count > most:
            raise InputError(f"{self._title(name)} is {count}. Use at most {most}.")

    def _flag(self, name: str) -> None:
        value = getattr(self, name)
        if isinstance(value, Iterable) or value not in (True, False):
            raise InputError(f"{self._title(name)} has to be true or false, but it is {value!r}.")
        self._store(name, bool(value))

    def _choice(self, name: str, choices: Iterable[str]) -> None:
        value, choices = getattr(self, name), list(choices)
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{self._title(name)} cannot be {value!r}. {suggest(str(value), choices)}")

    def _share_or(self, name: str, word: str) -> None:
        """A number from 0 to 1, or `word`."""
        if isinstance(getattr(self, name), str):
            self._choice(name, [word])
        else:
            self._number(name, 0, 1, "[]")

    def _items(self, name: str, value: Any, example: str, empty: bool = False) -> list[Any]:
        if (
            isinstance(value, str | bytes | dict)
            or not isinstance(value, Iterable)
            or not ((items := list(value)) or empty)
        ):
            raise InputError(f"{self._title(name)} has to be a list such as {example}, but it is {value!r}.")
        return items

    def _indices(self, name: str, empty: bool = False) -> None:
        items = self._items(name, getattr(self, name), "[0, 1, -1]", empty)
        self._store(name, tuple(whole_number(f"Each of {self._title(name)}", item, -(2**31)) for item in items))

    def _band(self, name: str, value: Any) -> tuple[float, float]:
        edges = self._items(name, value, "[8, 30]")
        if len(edges) != 2:
            raise InputError(f"{self._title(name)} is a low and a high frequency such as [8, 30], not {value!r}.")
        low, high = (real_number(f"Each edge of {self._title(name)}", edge, ends="[)") for edge in edges)
        if low >= high:
            swap = f"Did you mean [{high:g}, {low:g}]?" if low > high else "Move its edges apart."
            raise InputError(f"{self._title(name)} from {low:g} to {high:g} Hz is empty. {swap}")
        return low, high

    def _bands(self, name: str) -> None:
        bands = self._items(name, getattr(self, name), "[[8, 12], [12, 30]]")
        self._store(name, tuple(self._band(name, band) for band in bands))

    # For check and fit.

    def _samples(self, name: str, seconds: float, sfreq: float) -> int:
        """The nearest whole number of samples, which has to be at least one."""
        count = round(min(seconds * sfreq, 2.0**62))
        if count < 1:
            raise InputError(
                f"{self._title(name)} of {seconds:g} s is less than one sample at {sfreq:g} Hz. "
                f"Use at least {1 / sfreq:.3g} s."
            )
        return count

    def _below_nyquist(self, name: str, frequency: float, sfreq: float) -> None:
        if frequency >= sfreq / 2:
            raise InputError(
                f"{self._title(name)} is {frequency:g} Hz, which is not below the Nyquist frequency of "
                f"{sfreq:g} Hz samples. Use less than {sfreq / 2:g} Hz."
            )

    def _positions(self, name: str, indices: Iterable[int], count: int, things: str) -> list[int]:
        """Indices into `count` things, with negative ones counted from the end."""
        for index in indices:
            if not -count <= index < count:
                raise InputError(
                    f"{self._title(name)} has the index {index}, but there are {count} {things}. "
                    f"Use 0 to {count - 1}, or -1 for the last."
                )
        return [index % count for index in indices]

    def _within_rank(self, wanted: int, rank: int, what: str) -> int:
        if rank == 0:
            raise InputError(f"{type(self).__name__} has nothing to fit: {what} is constant. Check the electrodes.")
        if wanted > rank:
            raise InputError(
                f"{type(self).__name__} cannot give {wanted} components: {what} has rank {rank}. Use at most {rank}."
            )
        return wanted


class SignalStage(Stage):
    takes = ("a signal",)
    gives = "a signal"


class WindowStage(Stage):
    takes = ("windows",)
    gives: ClassVar[Domain] = "features"

    @staticmethod
    def _channel_names(learned: Mapping[str, Any], n_channels: int) -> list[str]:
        return list(learned.get("channels") or [f"channel {k + 1}" for k in range(n_channels)])

    def _refuse_lags(self, framing: Framing | None) -> Framing:
        assert framing is not None
        if framing.lags:
            raise InputError(f"{type(self).__name__} takes windows without lags, but Window has {framing.lags}. Use 0.")
        return framing


class FeatureStage(Stage):
    takes: ClassVar[tuple[Domain, ...]] = ("features", "covariances")
    gives: ClassVar[Domain] = "features"
    learns = True

    def values_held(self, training: Training) -> float:
        # A classifier, this or a later one, holds the windows or their scatter matrix, and works on a copy.
        n_features = training.n_features if training.classifies else 0
        return 2 * min(training.n_windows, n_features) * n_features


class Classifier(FeatureStage):
    gives = "scores"
    needs_labels = True


@dataclass(frozen=True)
class FromSklearn(WindowStage):
    """Stands for the steps that `from_sklearn` imported. Only the model holds what they learned."""

    steps: tuple[str, ...]
    unit: str
    gives = "scores"
    learns = True

    def __post_init__(self) -> None:
        self._store("steps", tuple(self._items("steps", self.steps, '["CSP", "SVC"]')))

    def fit(self, training: Training) -> Operations:
        raise InputError(
            "This decoder was imported from a pipeline, so it cannot be fitted again. Fit the pipeline and import that "
            "with from_sklearn, or evaluate the decoder as it is with `refit=False`."
        )
