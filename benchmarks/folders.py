"""The folders of real contacts with real requests, and the prices at which policies run on them."""

import os
from pathlib import Path

import d2dcache as d

WEEKS = Path(os.environ["D2DCACHE_WEEKS"]) if os.environ.get("D2DCACHE_WEEKS") else None
PRICES = {"fill_price": 1, "upload_price": 0.1, "wait_price": 0.02}
VIDEO_AND_NEWS = (
    "conference-video",
    "campus-video",
    "college-video",
    "conference-news",
    "campus-news",
    "college-news",
)
PORTAL_MUSIC_AND_WEB = ("conference-portal", "college-portal", "college-music", "lab-web")
FOLDERS = (*VIDEO_AND_NEWS, *PORTAL_MUSIC_AND_WEB)


def scenario_of(name, **settings):
    return d.load(WEEKS / name / "scenario.toml", **settings)
