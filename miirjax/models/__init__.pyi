from .autoencoder import Autoencoder
from .cnn import ConvNet
from .encoder import SpatialEncoder
from .perceptron import Perceptron
from .templates import EndToEnd, PooledTemplates, Templates

__all__ = ["Autoencoder", "ConvNet", "EndToEnd", "Perceptron", "PooledTemplates", "SpatialEncoder", "Templates"]
