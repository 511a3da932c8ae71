"""The sum job. To follow one, read `script` (what the root asks for) and `sums` (the answers).

sums         when a farm starts a sum, and what it does in one
news         what it has that no sum has heard of yet
farm         what it holds from one sum to the next, and its answer to a survey
punctuality  whether it often misses the deadline
coverage     what the root makes of all the answers, and the plan
script       the root's steps: bring all ledgers level, then sum what is new
masked_sum   its steps for one batch
rounds       its steps for later forecasts
horizon      how it cuts the recent totals from the ledger
"""
