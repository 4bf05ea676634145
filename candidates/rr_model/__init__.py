"""The ``rr-model`` candidate: a learned detector of apnea minutes, from heart beats alone.

The beat intervals are cleaned, and each minute is described with its surroundings (`features`).
Boosted trees and a logistic regression judge it together (`model`).

The shipped weights were trained on the learning set of the Apnea-ECG Database (Penzel, Moody, Mark,
Goldberger and Peter 2000, doi:10.13026/C23W2R, ODC-By 1.0) and on 42 people of HuGCDN2014-OXI
(Hospital Universitario de Gran Canaria Dr. Negrín, doi:10.17632/cdxs63gdzc.1, CC BY 4.0), each as
labelled by its experts, with
``apneabench train rr-model --data apnea-ecg --data hugcdn --records '[abcdn]*' -o weights.npz``.
"""

from apneabench.candidates.learning.training import Training
from apneabench.candidates.rr_model.model import detect, load
from apneabench.candidates.rr_model.training import train

__all__ = ["Training", "detect", "load", "train"]
