"""How an owner gets a member's folder and certificate with one token, as in kubeadm or step-ca.

The administrator's `invite` listens, and prints a token for each member. The owner's `join` then
calls it four times, each time over a new TLS connection:

1. *authority*: it fetches the authority's certificate, and compares it with the token's
   fingerprint. From here on it talks only to a listener that this authority vouches for, so
   nobody else ever sees the token's secret.
2. *offer*: it fetches the cluster file, which the owner reads and agrees to.
3. *certificate*: it has its key signed. The token now serves that key alone, so a join that is
   cut off can be repeated by the same owner and by nobody else.
4. *done*: it has written the folder, and the listener need not wait for it any longer.

The owner's key never travels, and the listener sends no file that the owner's host would run.

Read `token` and `messages`, then `listener` for the administrator's side, and `caller` and `owner`
for the owner's.
"""
