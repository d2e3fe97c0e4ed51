"""A table as a LightningDataModule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pytorch_lightning as pl
import torch
from torch.utils.data import DataLoader, Dataset

from glmmnet.distributions.observations import Bounds
from glmmnet.errors import InputError, require_number, suggest
from glmmnet.models.records import Record, roles_of
from glmmnet.models.targets import as_targets, exposed_rows
from glmmnet.tables.checks import as_table, column
from glmmnet.tables.roles import ROLE_NAMES, Roles, name_list
from glmmnet.tables.schema import Rows, Schema
from glmmnet.tables.splits import held_out_rows


@dataclass
class Batch:
    """Encoded rows, with what is known of each response. The module makes its tensors from them, on its device."""

    rows: Rows
    records: dict[str, Record]

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: np.ndarray) -> Batch:
        def some(record: Record) -> Record:
            bounds = Bounds(*(ends[torch.from_numpy(rows)] for ends in record.bounds))
            return replace(record, target=record.target.iloc[rows], bounds=bounds, limit=record.limit[rows])

        return Batch(self.rows.take(rows), {name: some(record) for name, record in self.records.items()})


class _Batches(Dataset):
    """Takes a whole batch's rows at once."""

    def __init__(self, whole: Batch) -> None:
        self.whole = whole

    def __len__(self) -> int:
        return len(self.whole)

    def __getitems__(self, rows: Sequence[int]) -> Batch:
        return self.whole.take(np.array(rows))


def _as_it_is(batch: Any) -> Any:
    return batch


class PolicyDataModule(pl.LightningDataModule):
    """Training, validation and test rows for the modules of ``glmmnet.lightning``.

    table: the policies.
    target: the name of its target's column, several names, or the values.
    test: a table with the same columns, for ``Trainer.test`` and ``Trainer.predict``; by default the validation rows.
    validation_fraction, seed: how many of the rows are held out for ``Trainer.validate``, and which.
    batch_size: the rows in a training batch.

    The other keywords are the column roles: ``features``, ``groups``, ``exposure`` and so on. ``schema`` has what was
    learned from the training rows, ``training`` is their table, and ``loader`` batches any other.

    >>> import glmmnet
    >>> from glmmnet.datasets.portfolio import simulate_portfolio
    >>> policies = simulate_portfolio(2000, [30]).table
    >>> data = glmmnet.lightning.PolicyDataModule(policies, "claims", groups=["group1"], exposure="exposure")
    >>> len(data.training)
    1600
    """

    def __init__(
        self,
        table: Any,
        target: Any,
        *,
        test: Any = None,
        validation_fraction: float = 0.2,
        batch_size: int = 512,
        seed: int = 0,
        **roles: Any,
    ) -> None:
        super().__init__()
        for name in roles.keys() - set(ROLE_NAMES):
            raise InputError(f"PolicyDataModule has no setting {name!r}. {suggest(name, ROLE_NAMES)}")
        require_number("batch_size", batch_size, at_least=1, whole=True)
        require_number("validation_fraction", validation_fraction, at_least=0, below=1)
        table, self.roles, self.batch_size = as_table(table), vars(Roles(**roles)), batch_size
        named = isinstance(target, str) or (isinstance(target, list | tuple) and isinstance(target[0], str))
        values = (
            pd.DataFrame({at: column(table, at, "the target") for at in name_list("target", target)})
            if named
            else target
        )
        targets = as_targets(values, table)
        kept = exposed_rows(table, targets, self.roles)
        table, targets = table[kept], targets[kept]
        held = (
            held_out_rows(table, fraction=validation_fraction, seed=seed)
            if validation_fraction
            else np.zeros(len(table), bool)
        )
        self.training, self.targets = table[~held], targets[~held]
        self.schema = Schema.learn(self.training, Roles(**roles), list(targets.columns))
        self.whole = self._batch(self.training, self.targets)
        self._validation = self._batch(table[held], targets[held]) if held.any() else None
        self._test = self._validation if test is None else self._batch(as_table(test))

    def _batch(self, table: pd.DataFrame, targets: pd.DataFrame | None = None) -> Batch:
        names = self.schema.targets
        if targets is None and set(names) <= set(table.columns):
            targets = as_targets(table[names], table)
        records = (
            {}
            if targets is None
            else {at: Record.read(table, targets[at], roles_of(self.roles, names, at)) for at in names}
        )
        return Batch(self.schema.encode(table), records)

    def _loader(self, whole: Batch | None, shuffle: bool = False) -> Any:
        size = self.batch_size if shuffle else max(self.batch_size, 2**14)
        return (
            [] if whole is None else DataLoader(_Batches(whole), batch_size=size, shuffle=shuffle, collate_fn=_as_it_is)
        )

    def loader(self, table: Any) -> DataLoader:
        """Any table's rows in order, as for ``Trainer.predict``. It needs no target."""
        return self._loader(self._batch(as_table(table)))

    def train_dataloader(self) -> DataLoader:
        return self._loader(self.whole, shuffle=True)

    def val_dataloader(self) -> DataLoader:
        return self._loader(self._validation)

    def test_dataloader(self) -> DataLoader:
        return self._loader(self._test)

    def predict_dataloader(self) -> DataLoader:
        return self._loader(self.whole if self._test is None else self._test)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch
