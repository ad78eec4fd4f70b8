import os
import re
import shutil
import subprocess

import pytest

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")


def title_in_chromium(report, expressions):
    """The page forbids scripts, so a frame around it looks at what the browser has made of it."""
    (report.parent / "probe.html").write_text(
        f"""<iframe src="{report.name}" width="1200" onload="const page = this.contentDocument;
        document.title = [{expressions}].join(' | ')"></iframe>"""
    )
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
        --disable-background-networking --disable-component-update --allow-file-access-from-files"""
    command = ["chromium", *flags.split(), f"--user-data-dir={report.parent / 'profile'}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + [(report.parent / "probe.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return re.search("<title>(.*?)</title>", page, re.DOTALL)[1]
