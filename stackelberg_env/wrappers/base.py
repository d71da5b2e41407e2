"""What this package's vector wrappers share."""

from gymnasium.vector import AutoresetMode, VectorWrapper

from stackelberg_env.scenarios.fixed import FixedSettings


class GameVectorWrapper(FixedSettings, VectorWrapper):
    """A vector wrapper that shows the autoreset mode as an attribute, where TorchRL looks for it."""

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self.metadata["autoreset_mode"]
