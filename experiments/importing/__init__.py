"""Other tools' raw samples, made into SigMF recordings, and Wi-Fi logs, made into cube files."""

from experiments.importing._import import Imported, import_samples
from experiments.importing._import import stored_experiment as stored_experiment
from experiments.importing._wifi import import_wifi

__all__ = ["Imported", "import_samples", "import_wifi"]
