# Every key of a cluster file: hosts that differ, behind firewalls, with environments that you keep yourself.

hosts:
  gateway:                        # the name that a site's `node` uses; the first host is the head
    address: gateway.example.org  # what ssh connects to; by default the name. An alias of your ssh config works
    ip: 192.168.1.10              # where the other hosts reach it; by default the address at which ssh did
    python: /opt/proxfed/bin/python
    workers: 0                    # it runs the server, and no clients but the sites that are pinned to it
  imaging:
    address: 192.168.1.11
    user: maria                   # user, port and key default to what your ssh config says
    port: 2222
    key: ~/.ssh/imaging_ed25519   # on this machine; a key with a passphrase must be in your ssh agent
    python: ~/envs/proxfed/bin/python
    workers: 8                    # processes that host clients; by default one for each core
  genomics:
    address: 192.168.1.12
    python: /opt/proxfed/bin/python

install: false                    # each `python` has the same Ray and proxfed as this machine
tls: true                         # encrypt the traffic between the hosts, with keys made at each start
ports: 20000-20199                # open these TCP ports between the hosts, both ways; by default any port is used
