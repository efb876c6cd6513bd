"""Everything that decides what a batch's result is."""

from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from ihc_dagster.errors import InputError

Kind = Literal["spelling", "format", "typo", "fill", "context", "rule"]
"""The kinds of repair that `apply` can name."""


class Validated(BaseModel):
    """Settings that come from a user: unknown names and bad values get one clear error."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    @classmethod
    def of(cls, values: dict[str, Any], source: str = "settings") -> Self:
        """Validate the values, or raise an `InputError` that names `source` and each problem."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = []
            for problem in error.errors():
                name = ".".join(map(str, problem["loc"]))
                text = "no such setting" if problem["type"] == "extra_forbidden" else problem["msg"]
                problems.append(f"{name}: {text}" if name else text)
            raise InputError(f"{source}: {'; '.join(problems)}") from None


class Settings(Validated):
    """The cleaning settings of a dataset; see docs/configuration.md."""

    rules: str = ""
    nulls: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    protected: tuple[str, ...] = ()
    key: str | tuple[str, ...] | None = None
    """One column, or several that name a row together."""
    bookkeeping: tuple[str, ...] = ()
    """A feed's version column and its deleted column. The load options of its deliveries set them."""
    known_errors: tuple[tuple[str, str], ...] | None = None
    expectations: str | None = None
    """A Great Expectations suite as JSON."""
    aliases: tuple[tuple[str, str, str], ...] = ()
    """As (column, value, what it means)."""
    references: tuple[tuple[str, str], ...] = ()
    """The tables that the rules name, as (path, columns in JSON)."""
    spellings: Literal["merge", "keep"] = "merge"
    apply: dict[str, tuple[Kind, ...]] | None = None
    """The kinds of repair that are made, by column or under `default`. The others are suggested."""
    strategy: Literal["ihc-re", "ihc", "hc-sep", "hc-acc", "hc-full"] = "ihc-re"
    model: Literal["robust", "paper"] = "robust"
    drift: Literal["wkl", "ikl", "none"] = "wkl"
    threshold: float = Field(default=0.05, ge=0)
    min_confidence: float | None = Field(default=None, ge=0, le=1)
    training_cells: int = Field(default=1500, ge=10)

    # The paper's model only.
    correlation: float = Field(default=0.6, ge=0, le=1)
    max_domain: int = Field(default=40, ge=2)
    weak_correlation: float = Field(default=0.3, ge=0, le=1)
    weak_threshold: float = Field(default=0.99, ge=0, le=1)
    featurizers: tuple[Literal["cooccurrence", "frequency", "violations"], ...] = Field(
        ("cooccurrence",), min_length=1
    )

    @classmethod
    def stored(cls, values: dict[str, Any], source: str) -> Self:
        """Read settings from the record, which may hold some that this version no longer has."""
        return cls.of({name: value for name, value in values.items() if name in cls.model_fields}, source)

    @property
    def key_names(self) -> tuple[str, ...]:
        return (self.key,) if isinstance(self.key, str) else self.key or ()

    @field_validator("key")
    @classmethod
    def _a_list_of_one_is_one(cls, key: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
        if not isinstance(key, tuple):
            return key
        names = tuple(dict.fromkeys(key))
        if len(names) == 1:
            return names[0]
        return names or None

    @field_validator("apply", mode="before")
    @classmethod
    def _kinds_by_column(cls, value: Any) -> Any:
        def checked(kinds: Any) -> Any:
            kinds = [kinds] if isinstance(kinds, str) else kinds
            if not isinstance(kinds, list | tuple | set):
                raise ValueError(f"list some of {', '.join(get_args(Kind))}, or write none")
            for kind in kinds:
                if kind not in get_args(Kind) and list(kinds) != ["none"]:
                    raise ValueError(
                        f"{kind!r} is not one of {', '.join(get_args(Kind))}, nor is it a lone none"
                    )
            return [kind for kind in get_args(Kind) if kind in kinds]

        if value is None:
            return None
        by_column = value if isinstance(value, dict) else {"default": value}
        return {str(column): checked(kinds) for column, kinds in by_column.items()}

    @field_validator("nulls", "required", "protected", "featurizers", mode="before")
    @classmethod
    def _one_is_a_list_of_one(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value
