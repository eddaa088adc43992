import numpy as np
from tieline.broker.anderson import Anderson
from tieline.broker.confirm import confirm
from tieline.broker.rounds import Exchange, Residuals, Verdict
from tieline.broker.weights import Weights
from tieline.protocol.messages import Solve

def admm(border, settings, cost_unit):
    plain = settings.method == "plain-admm"
    n = len(border.positions); tol = settings.tolerance
    W = Weights(border, np.full(n, settings.rho / cost_unit if plain else 50.), (0 if plain else 60) * border.admittances)
    z, lam = border.flat()[border.positions], np.zeros(n)
    aa = Anderson(1, 1); aa._step_changes = np.zeros((30, W.root.shape[0])); aa._image_changes = np.zeros((30, 2*n)); aa._products = np.zeros((30,30))
    res = None; fallback = None; best = np.inf; need = 1.0
    own, across = border.by_area(W.own), border.pairs_by_area(W.across)
    while True:
        zs, ls = border.by_area(z), border.by_area(lam)
        r = yield Exchange({a: Solve(zs[a], ls[a], own[a], across[a], 1e-4 * tol) for a in zs}, res)
        for a in r:
            if r[a].outcome == "infeasible": return Verdict("infeasible", f"area {a} has no solution.")
        x = np.concatenate([s.values for s in r.values()])
        z1 = W.settle(W @ x + lam)[border.positions]; l1 = lam + W @ (x - z1)
        res = Residuals(float(abs(x - z1).max(initial=0)), border.mismatch_pu(x), float(abs(border.total(W @ (x - z))).max(initial=0)))
        if res.mismatch_pu < need * tol and res.dual < 10 * tol * need:
            if (yield from confirm(border, x, 0.0, tol, res)): return Verdict("converged")
            need /= 2
        if plain: z, lam = z1, l1; continue
        f = W.root @ (x - z); norm = np.linalg.norm(f)
        if fallback is not None and norm > 2 * best:
            z, lam = fallback; fallback = None; aa.forget(); continue
        best = norm
        z, lam = np.split(aa.extrapolate(np.append(z1, l1), f, f), 2)
        fallback = (z1, l1) if aa._count else None
