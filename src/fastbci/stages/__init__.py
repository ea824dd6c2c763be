"""The stages of a decoder: their settings, and how each is fitted. One family a file."""

from fastbci.stages.auto import Auto
from fastbci.stages.classifiers import KNN, SVM, Logistic
from fastbci.stages.decisions import Evidence, Vote
from fastbci.stages.discriminants import LDA, QDA, LDAReduce
from fastbci.stages.erp import ERP
from fastbci.stages.filters import Bandpass, FilterBank, Highpass, Lowpass, Notch, SincBandpass
from fastbci.stages.flicker import CCA, TDCA
from fastbci.stages.montage import CAR, Bipolar, Pick
from fastbci.stages.reduction import PCA, Scale
from fastbci.stages.riemann import Covariance, TangentSpace
from fastbci.stages.selection import SFS
from fastbci.stages.sfa import SFA
from fastbci.stages.spatial import CSP, SpatialPCA, ZScore
from fastbci.stages.spectra import DFT, STFT, Welch
from fastbci.stages.threshold import Threshold
from fastbci.stages.windows import STPCA, Epoch, Flatten, LogVariance, Window

# Stages that came after plug-ins did. A user's plug-in of such a name keeps it.
LATER = ("Lowpass", "Epoch", "ERP", "CCA", "TDCA", "Threshold")

__all__ = [
    "CAR",
    "CCA",
    "CSP",
    "DFT",
    "ERP",
    "KNN",
    "LDA",
    "PCA",
    "QDA",
    "SFA",
    "SFS",
    "STFT",
    "STPCA",
    "SVM",
    "TDCA",
    "Auto",
    "Bandpass",
    "Bipolar",
    "Covariance",
    "Epoch",
    "Evidence",
    "FilterBank",
    "Flatten",
    "Highpass",
    "LDAReduce",
    "LogVariance",
    "Logistic",
    "Lowpass",
    "Notch",
    "Pick",
    "Scale",
    "SincBandpass",
    "SpatialPCA",
    "TangentSpace",
    "Threshold",
    "Vote",
    "Welch",
    "Window",
    "ZScore",
]  # fmt: skip
