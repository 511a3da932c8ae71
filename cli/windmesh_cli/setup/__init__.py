"""Makes members' folders, and gives them their certificates and the cluster's later changes.

The administrator keeps a *site*: a folder with the authority, which signs certificates and
rosters, and a folder for each member. Each owner keeps one member's folder on its own host.

Read in this order:

1. `provision`: `init` makes a site from a cluster file, or from a set of readings.
2. `member_folder`: what a new member's folder holds. `services` has the files that run it
   under Docker, systemd or Kubernetes.
3. `credentials`: keys, signing requests and certificates on disk.
4. `joining/`: `invite` and `join` carry a request and its certificate over the network.
5. `publishing`: `publish` signs a changed cluster file and hands it to the running members.

`ports` finds free loopback ports.
"""
