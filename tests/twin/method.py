"""The default method as docs/method.md gives it, for additive eQTLs, two to a gene, and γ = 1.

With under ten genes there are no hidden factors and no joint fit. Columns are variables, and all are centred.
The screen's p-value is passed in: it has its own twin, in `dcor`.
"""

from itertools import product

import networkx as nx
import numpy as np
from scipy import stats


def after(columns, controls):
    return columns - controls @ np.linalg.lstsq(controls, columns, rcond=None)[0]


def z_score(first, second):
    return first @ second / np.linalg.norm(first) / np.linalg.norm(second) * (len(first) - 1) ** 0.5


def step_up(costs):
    ranked = np.sort(costs) / np.arange(1, len(costs) + 1)
    return np.array([min(ranked[np.sort(costs) >= cost].min(), 1) for cost in costs])


class AndersonRubin:
    """The target y on the regulator x, by some instruments, with mediators that each have one score."""

    def __init__(self, y, x, instruments, mediators, scores, controls):
        y, x, instruments, mediators, scores = (
            after(each, controls) for each in (y, x, instruments, mediators, scores)
        )
        score = x - after(x, instruments)
        score /= np.linalg.norm(score)
        tools, regressors = np.column_stack([score, scores]), np.column_stack([score, mediators])
        weights = np.linalg.solve(tools.T @ regressors, tools.T)
        self.k, self.w, self.leverage = instruments.shape[1], weights[0], score**2
        self.df = len(y) - 1 - np.linalg.matrix_rank(controls) - self.k - mediators.shape[1]
        self.on_y, self.on_x = self.w @ y, self.w @ x
        self.e_y, self.e_x = y - regressors @ (weights @ y), x - regressors @ (weights @ x)
        self.effect = self.on_y / self.on_x
        self.f = self.on_x**2 / (self.w @ self.w * (self.e_x @ self.e_x) / self.df) / self.k
        self.se = (self.w**2 @ (self.e_y - self.effect * self.e_x) ** 2 * len(y) / self.df) ** 0.5 / abs(self.on_x)

    def t(self, b):
        e = self.e_y - b * self.e_x
        classical, hc3 = self.w @ self.w * (e @ e), np.sum((self.w * e / (1 - self.leverage)) ** 2) * len(e)
        return (self.on_y - b * self.on_x) / (max(classical, hc3) / self.df) ** 0.5

    def p(self):
        """A score fitted from k columns leans towards the confounded correlation, by a shift that is taken off."""
        endogeneity = max(abs(np.corrcoef(self.e_y - b * self.e_x, self.e_x)[0, 1]) for b in (0, self.effect))
        return 2 * stats.t.sf(max(abs(self.t(0)) - (self.k - 1) * endogeneity / (self.k * self.f) ** 0.5, 0), self.df)


class Twin:
    def __init__(self, x, y, dependence_p):
        self.x, self.y, self.genes = x - x.mean(axis=0), y - y.mean(axis=0), range(y.shape[1])
        self.snps = {g: self.x[:, 2 * g : 2 * g + 2] for g in self.genes}
        self.parts = {g: self.snps[g] * np.linalg.lstsq(self.snps[g], self.y[:, g], rcond=None)[0] for g in self.genes}
        shares = {g: np.sum(self.parts[g] ** 2, axis=0) for g in self.genes}
        self.voters = {g: [k for k in (0, 1) if shares[g][k] >= 0.1 * shares[g].max()] for g in self.genes}
        self.residuals = np.column_stack([after(self.y[:, g], self.snps[g]) for g in self.genes])
        self.tested = [(s, t) for s in self.genes for t in self.genes if s != t]
        self.pairs, self.graph = self._search(dependence_p(x, self.residuals))

    def _support(self, pairs, residuals):
        """The least z among the voters, if all have one sign and it reaches a one-sided 5%."""
        z = {(s, t): [z_score(self.parts[s][:, k], residuals[:, t]) for k in self.voters[s]] for s, t in pairs}
        return {pair: least for pair, own in z.items() if (least := max(min(own), -max(own))) > 1.645}

    def _acyclic(self, support):
        graph = nx.DiGraph(held_out=set())
        graph.add_nodes_from(self.genes)
        for source, target in sorted(support, key=support.get, reverse=True):
            if nx.has_path(graph, target, source):
                graph.graph["held_out"].add((source, target))
            else:
                graph.add_edge(source, target)
        return graph

    def _search(self, p_values):
        fisher = [stats.combine_pvalues(p_values[2 * s : 2 * s + 2, t]).pvalue for s, t in self.tested]
        pairs = {pair for pair, q in zip(self.tested, stats.false_discovery_control(fisher), strict=True) if q <= 0.05}
        graph = self._acyclic(support := self._support(pairs, self.residuals))
        known = {t: np.column_stack([self.snps[t], self.y[:, list(graph.predecessors(t))]]) for t in self.genes}
        left = np.column_stack([after(self.y[:, t], known[t]) for t in self.genes])
        level = 0.05 * (len(pairs) + 1) / len(self.tested)
        pairs |= {
            (s, t) for s, t in self.tested if stats.pearsonr(self.parts[s].sum(axis=1), left[:, t]).pvalue < level
        }
        unsettled = [pair for pair in pairs - support.keys() if not nx.has_path(graph, *pair)]
        return pairs, self._acyclic(support | self._support(unsettled, left))

    def _union(self, s, t, valid, controls):
        """valid: each mediator's valid SNPs. Gives the consensus test, the union's p, and the SNPs that agree."""
        scores = np.array([self.parts[m][:, own].sum(axis=1) for m, own in valid.items()]).reshape(-1, len(self.y)).T
        controls = np.column_stack([controls, *(np.delete(self.snps[m], own, axis=1) for m, own in valid.items())])

        def test(own):
            others = np.column_stack([controls, np.delete(self.snps[s], own, axis=1)])
            return AndersonRubin(
                self.y[:, t], self.y[:, s], self.snps[s][:, own], self.y[:, list(valid)], scores, others
            )

        singles, agreeing, voters = [test([0]), test([1])], [0, 1], self.voters[s]
        if stats.chi2.sf(sum(each.t(test([0, 1]).effect) ** 2 for each in singles), 1) < 0.01:
            agreeing = [min((0, 1), key=lambda k: abs(singles[k].effect))]
        p = max(singles[k].p() / (2 if len(voters) > 1 and singles[k].f >= 10 else 1) for k in voters)
        return test(agreeing), p if len({np.sign(singles[k].effect) for k in voters}) == 1 else 1, agreeing

    def _into(self, t):
        ancestors, in_doubt = nx.ancestors(self.graph, t), {}
        found = {s for s, target in self.pairs if target == t}
        for s in sorted(sorted(ancestors | found), key=lambda gene: -len(nx.ancestors(self.graph, gene))):
            moved = {
                m for m in ancestors if max(abs(z_score(part, self.residuals[:, m])) for part in self.parts[s].T) > 3.3
            }
            mediators = sorted((moved | ancestors & nx.descendants(self.graph, s)) - {s})
            others = sorted((ancestors | found) - {s, *mediators})
            controls = np.column_stack(
                [self.y[:, [g for g in others if g in ancestors]], *(self.snps[g] for g in [t, *others])]
            )
            choices = product(*(in_doubt.get(m, [[0, 1]]) for m in mediators))
            fits = [self._union(s, t, dict(zip(mediators, choice, strict=True)), controls) for choice in choices]
            consensus, _, agreeing = fits[0]
            if len(agreeing) == 1:
                in_doubt[s] = [agreeing, *([k] for k in self.voters[s] if [k] != agreeing)]
            p = max(p for _, p, _ in fits) if len({np.sign(fit.effect) for fit, *_ in fits}) == 1 else 1
            yield {
                "source": s,
                "target": t,
                "effect": consensus.effect,
                "se": consensus.se,
                "p_value": p,
                "joint": consensus.p(),
                "mediators": mediators,
            }

    def edges(self):
        rows = [row for t in sorted({t for _, t in self.pairs}) for row in self._into(t)]
        held_out = [(row["source"], row["target"]) in self.graph.graph["held_out"] for row in rows]
        yekutieli = len(rows) * sum(1 / k for k in range(1, len(rows) + 1))
        costs = [
            max((1 if held else row["p_value"]) * yekutieli, 2 * row["joint"] * len(self.tested))
            for row, held in zip(rows, held_out, strict=True)
        ]
        return [
            row | {"q_value": 1 if held else q}
            for row, q, held in zip(rows, step_up(np.array(costs)), held_out, strict=True)
        ]
