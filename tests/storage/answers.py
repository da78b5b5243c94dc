"""What a user can ask of each saved result.

tests/saved/v1/answers.json holds this module's output under commit 0a877b1, which wrote the files.
"""

import json

import numpy as np

import mvarray as mv

from ..data import ARRESTS, ROADS, ROOT, SAVINGS


def _figures(test):
    return [test.statistic, test.pvalue]


QUESTIONS = {
    "pca": lambda fit: [
        *(fit.transform(ARRESTS[:3], whiten) for whiten in (False, True)),
        fit.inverse_transform(fit.scores[:3], whiten=True),
        fit.standard_errors(),
        *_figures(fit.test()),
    ],
    "rank_pca": lambda fit: [fit.transform(ARRESTS[:3] + 1), *_figures(fit.test())],
    "cca": lambda fit: [
        *fit.transform(SAVINGS[0][:3], SAVINGS[1][:3]),
        fit.predict(SAVINGS[0][:3]),
        *_figures(fit.test()),
        *_figures(fit.multivariate_tests().pillai),
    ],
    "pcoa": lambda fit: [fit.transform(ROADS[:3] * 1.1)],
    "moments": lambda state: [state.update(ARRESTS[20:]).covariance],
    "rotation": lambda fit: [fit.loadings],
}


def answers(kind):
    result = mv.load(ROOT / "tests/saved/v1" / f"{kind}.npz")
    summary = "" if kind == "moments" else str(result.summary())
    return {
        "figures": [np.asarray(a).tolist() for a in QUESTIONS[kind](result)],
        "summary": summary,
    }


if __name__ == "__main__":
    print(json.dumps({kind: answers(kind) for kind in QUESTIONS}))
