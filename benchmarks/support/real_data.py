"""Real inputs: language models' hidden states, and the tables and images that packages ship."""

import functools
import pathlib
import pydoc_data.topics

import numpy as np

_CACHE = pathlib.Path(__file__).parent.parent / ".cache"


def _hidden_states(name: str, layer: int, sequences: int, tokens: int) -> np.ndarray:
    """One row a token, for the start of the language reference that Python ships."""
    path = _CACHE / f"{name.replace('/', '-')}-{layer}-{sequences}-{tokens}.npy"
    if path.exists():
        return np.load(path)
    import torch
    import transformers

    text = " ".join(" ".join(pydoc_data.topics.topics.values()).split())
    ids = transformers.AutoTokenizer.from_pretrained(name)(text, verbose=False)["input_ids"]
    batches = torch.tensor(ids[: sequences * tokens]).reshape(sequences, tokens).split(8)
    model = transformers.AutoModel.from_pretrained(name)
    model = model.get_encoder() if model.config.is_encoder_decoder else model
    with torch.no_grad():
        states = [model(ids, output_hidden_states=True).hidden_states[layer] for ids in batches]
    rows = torch.cat(states).flatten(0, 1).numpy()
    _CACHE.mkdir(exist_ok=True)
    np.save(path, rows)
    return rows


def gpt2_states(layer: int = 3) -> np.ndarray:
    """15,360 x 768. The first token of each sequence is huge in a few columns."""
    return _hidden_states("distilbert/distilgpt2", layer, 120, 128)


def gpt2_weights() -> np.ndarray:
    """768 x 3,072: the first matrix of the third block's feed-forward network."""
    path = _CACHE / "distilgpt2-weights.npy"
    if not path.exists():
        import transformers

        model = transformers.AutoModel.from_pretrained("distilbert/distilgpt2")
        _CACHE.mkdir(exist_ok=True)
        np.save(path, model.h[2].mlp.c_fc.weight.detach().numpy())
    return np.load(path)


def t5_states() -> np.ndarray:
    """15,360 x 512, from the middle of the encoder."""
    return _hidden_states("google-t5/t5-small", 3, 120, 128)


def minilm_states() -> np.ndarray:
    """15,360 x 384. A few columns are so small that their squares underflow."""
    return _hidden_states("sentence-transformers/all-MiniLM-L6-v2", -1, 120, 128)


def photograph_patches(n: int, side: int, dtype: str) -> np.ndarray:
    """Of scikit-learn's two photographs, by danielbuechele and vultilion (CC BY 2.0)."""
    from sklearn.datasets import load_sample_images
    from sklearn.feature_extraction.image import extract_patches_2d

    cut = functools.partial(extract_patches_2d, max_patches=n // 2, random_state=0)
    pieces = [cut(image, (side, side)) for image in load_sample_images().images]
    return np.concatenate(pieces).reshape(n, -1).astype(dtype)


def digits() -> np.ndarray:
    """1,797 x 64, with three constant columns. By Alpaydin and Kaynak, through UCI."""
    from sklearn.datasets import load_digits

    return load_digits().data


def iris() -> np.ndarray:
    from sklearn.datasets import load_iris

    return load_iris().data
