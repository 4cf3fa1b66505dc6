#!/bin/sh
# Installs a Chromium for the browser tests, unless there is one. Without one those tests skip, and say why.
python=$1
[ -n "$CHROMIUM" ] || command -v chromium >/dev/null && exit 0
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq chromium >/dev/null && exit 0
fi
"$python" -m playwright install chromium && exit 0
echo "No browser could be installed, so the browser tests will be skipped. Install Chromium, or set CHROMIUM." >&2
