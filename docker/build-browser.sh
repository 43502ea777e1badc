#!/bin/sh
# Builds STAC Browser into the folder $1. It needs Node 18 or later.
set -eu
mkdir -p "$1"
target=$(cd "$1" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

npm pack --silent @radiantearth/stac-browser@4.0.1 >/dev/null
tar -xzf ./*.tgz --strip-components 1
# The package has no lock file, so a date holds its dependencies still. A later ol-stac needs a later ol.
npm install --ignore-scripts --no-audit --no-fund --loglevel error --before 2026-12-01 --save-exact ol-stac@1.1.0

# The catalog and the base map come from /config.js when the page loads, so one build serves everyone.
echo 'export default () => window.BASEMAPS || [];' >basemaps.config.js
sed -i 's|<!-- \(<script defer="defer" src="/config.js"></script>\) -->|<script src="/config.js"></script>|' public/index.html
npm run --silent build:minimal -- --historyMode=hash
cp -R dist/. LICENSE "$target"
