name: leaderboards

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  verify:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: A submission only adds entries and the grids of open boards
        if: github.event_name == 'pull_request' && github.event.pull_request.head.repo.full_name != github.repository
        env:
          BASE: ${{ github.event.pull_request.base.sha }}
        run: |
          git diff --exit-code --stat "$BASE"...HEAD -- leaderboards/reruns
          git diff --exit-code --stat --no-renames --diff-filter=a "$BASE"...HEAD -- leaderboards
      - run: pip install ".[dev]"
      - run: stressbench verify leaderboards
      - run: stressbench leaderboard leaderboards --site site --repository "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
      - run: mkdocs build --strict --site-dir site/manual
      - uses: actions/upload-pages-artifact@v3
        with:
          path: site

  publish:
    if: github.event_name == 'push'
    needs: verify
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v4
