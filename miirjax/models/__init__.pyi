from .autoencoder import Autoencoder
from .cnn import ConvNet
from .eegnet import EEGNet
from .encoder import SpatialEncoder
from .perceptron import Perceptron
from .shallow import ShallowConvNet
from .templates import EndToEnd, PooledTemplates, Templates

__all__ = [
    "Autoencoder",
    "ConvNet",
    "EEGNet",
    "EndToEnd",
    "Perceptron",
    "PooledTemplates",
    "ShallowConvNet",
    "SpatialEncoder",
    "Templates",
]
