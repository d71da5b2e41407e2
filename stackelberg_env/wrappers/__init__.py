"""Gymnasium wrappers that make the game easier to learn, for any RL library.

Apply them in this order: history features, then the anchored action if you want it, then `SharedDevices`.
"""

from stackelberg_env.wrappers.anchored import AnchoredAction, VectorAnchoredAction
from stackelberg_env.wrappers.features import decode_features, feature_names
from stackelberg_env.wrappers.history import HistoryFeatures, VectorHistoryFeatures
from stackelberg_env.wrappers.shared import SharedDevices

__all__ = [
    "AnchoredAction",
    "HistoryFeatures",
    "SharedDevices",
    "VectorAnchoredAction",
    "VectorHistoryFeatures",
    "decode_features",
    "feature_names",
]
