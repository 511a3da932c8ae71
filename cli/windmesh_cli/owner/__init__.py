"""The commands for a farm's owner, in the order in which an owner meets them:

    join        turns a token into a member's folder
    check       shows how a file of readings is understood, with `check_report`
    confirm     releases readings that were held back, which `health_text` describes
    correct     lets mended readings be summed again
    accept      agrees to a change of the cluster
    report      the farm's part of the reserve (`share_text`, `share_plot`), or all that left it
                (`receipt_text`)
    backup      saves and restores the folder
    repair      rebuilds a damaged privacy record

`ownership` keeps what root writes usable by the server's own user.
"""
