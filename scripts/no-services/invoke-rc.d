#!/bin/sh
# Stands in for invoke-rc.d and deb-systemd-invoke during scripts/install-packages:
# no service is started, stopped or reloaded, whether it is new or not.
exit 0
