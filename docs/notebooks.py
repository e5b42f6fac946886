"""A hook of MkDocs that adds the notebooks of examples/ to the site, for mkdocs-jupyter to show."""

from pathlib import Path

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


@event_priority(100)  # before the plugin looks for notebooks
def on_files(files, config):
    for path in sorted(ROOT.glob("examples/*.ipynb")):
        files.append(
            File(f"examples/{path.name}", ROOT, config.site_dir, config.use_directory_urls)
        )
    return files
