"""Which of the Trainer's arguments a fit can honour."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import pytorch_lightning as pl

from glmmnet.errors import InputError, require_number, suggest

_OWN_TRAINER = "glmmnet.lightning has modules for a Trainer of your own."
_NO_LOADER = f"the fit validates on its own left-out rows after every round, and has no such loader. {_OWN_TRAINER}"
REFUSED = {
    "logger": "give it as Runtime(logger=...), or on the command line as logger=.",
    "callbacks": "give them as Runtime(callbacks=[...]), or on the command line as callbacks=.",
    "enable_checkpointing": "checkpoints follow Runtime(checkpoint_dir=...), and any ModelCheckpoint callback.",
    "min_epochs": "the number of passes is set by max_epochs.",
    **dict.fromkeys(
        ("plugins", "use_distributed_sampler", "reload_dataloaders_every_n_epochs", "barebones"),
        f"the fit deals out its own rows. {_OWN_TRAINER}",
    ),
    **dict.fromkeys(
        ("limit_val_batches", "limit_test_batches", "limit_predict_batches", "overfit_batches"), _NO_LOADER
    ),
    **dict.fromkeys(
        ("val_check_interval", "check_val_every_n_epoch", "num_sanity_val_steps", "inference_mode"), _NO_LOADER
    ),
}
PRECISIONS = ("32", "32-true", "bf16", "bf16-mixed", "16", "16-mixed")


def check_trainer_settings(given: Mapping[str, Any]) -> None:
    known = [*inspect.signature(pl.Trainer).parameters, "processes", "progress"]
    for name in given:
        if name not in known[:-2]:
            raise InputError(
                f"There is no setting trainer.{name}. {suggest(name, [at for at in known if at not in REFUSED])}"
            )
        if name in REFUSED:
            raise InputError(f"trainer.{name} cannot be honoured: {REFUSED[name]}")
    if str(given.get("precision", 32)) not in PRECISIONS:
        raise InputError(
            f"trainer.precision cannot be {given['precision']!r}: networks train in 32-true, bf16-mixed or 16-mixed, "
            "while likelihoods and effects always stay in double precision."
        )
    if given.get("strategy", "auto") not in ("auto", "ddp"):
        raise InputError(f"trainer.strategy can be auto or ddp. {_OWN_TRAINER}")
    for name in given.keys() & {"num_nodes", "max_epochs", "accumulate_grad_batches", "log_every_n_steps"}:
        require_number(f"trainer.{name}", given[name], at_least=1, whole=True)
