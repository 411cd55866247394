#!/bin/sh
# Wraps update-rc.d during scripts/install-packages: a new package's init script is registered as disabled.
set -e
real=/usr/sbin/update-rc.d

case " $NEW_PACKAGES " in
*" $DPKG_MAINTSCRIPT_PACKAGE "*)
  if [ "${2-}" = defaults ]; then
    "$real" -f "$1" remove # A package that was removed but not purged has left its links.
    exec "$real" "$1" defaults-disabled
  fi
  ;;
esac
exec "$real" "$@"
