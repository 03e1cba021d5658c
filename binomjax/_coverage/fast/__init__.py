"""Routes that exist only for speed. Each is tested against the plain one.

| file         | job                                                                      |
| ------------ | ------------------------------------------------------------------------ |
| `_scan`      | the tails of the accepted run, one trial at a time                       |
| `_trackers`  | where an end of the run is after one more trial                          |
| `_ends`      | the runs of a whole matrix: the tracker for them, and any one by itself  |
| `_plan`      | for long scans: where the runs come from, and which n share a scan       |
| `_tiles`     | long scans, for concrete input on the CPU                                |
| `_blocks`    | short scans side by side, for traces, shards and accelerators            |
| `_traced`    | whether those suit a call, once `vmap` has shown its shape; derivatives  |
| `_product`   | lengths and assurance on a grid, as matrix products                      |
"""
