import pytest

import ssm


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads text or bytes saved as model.yaml. Keywords are further specs, by name."""
    monkeypatch.chdir(tmp_path)

    def load(text, **others):
        for name, content in {"model": text, **others}.items():
            (tmp_path / f"{name}.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return ssm.load("model.yaml")

    return load
