#!/usr/bin/env bash
# Usage: unpack-brokers.sh <Debian suite> <absolute directory>
# Makes a later Debian's RabbitMQ and NATS runnable from <directory>/bin, beside the system's. It needs Debian on x86-64.
set -euo pipefail
suite=$1 directory=$2
state=$directory/apt tree=$directory/tree

# A private apt that knows of no installed package, so it fetches every dependency down to the C library.
mkdir -p "$state"/{lists/partial,archives/partial,sources} "$tree" "$directory/bin"
touch "$state/status"
awk -v RS= 'NR == 1' /etc/apt/sources.list.d/debian.sources |
  sed "s/^Suites:.*/Suites: $suite/" >"$state/sources/later.sources"
apt=(apt-get -qq -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
  -o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$state/sources")
"${apt[@]}" update
"${apt[@]}" install --yes --download-only --no-install-recommends rabbitmq-server nats-server patchelf
find "$state/archives" -name '*.deb' -exec dpkg-deb --extract {} "$tree" \;
rm -r "$state"

# Erlang's programs must load that C library, and not the system's older one.
libraries=$tree/usr/lib/x86_64-linux-gnu erlang=$tree/usr/lib/erlang
loader=$libraries/ld-linux-x86-64.so.2
PATH=$PATH:/sbin ldconfig -n "$libraries"
patchelf() { "$loader" --library-path "$libraries" "$tree/usr/bin/patchelf" "$@"; }
while read -r program; do
  patchelf --print-interpreter "$program" &>/dev/null || continue
  patchelf --set-interpreter "$loader" --force-rpath --set-rpath "$libraries" "$program"
done < <(find "$erlang" -type f -path '*/bin/*')
find "$erlang" -name erl -type f -exec sed -i "s|ROOTDIR=/usr/lib/erlang|ROOTDIR=$erlang|" {} +

# A Go program, which makes do with the system's C library.
ln -sf "$tree/usr/sbin/nats-server" "$directory/bin/"

# RabbitMQ's server comes last, as it marks the directory complete.
for command in rabbitmqctl rabbitmq-server; do
  real=$(find "$tree/usr/lib/rabbitmq/lib" -path "*/sbin/$command")
  printf '#!/bin/sh\nPATH="%s:$PATH" exec "%s" "$@"\n' "$erlang/bin" "$real" >"$directory/bin/$command"
  chmod +x "$directory/bin/$command"
done
