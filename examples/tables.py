"""The three tables of Rybakov (2025): the mean square error of each method, for each H and order."""

import matplotlib.pyplot as plt
import numpy as np

import fbmserve

figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
for number, (method, axes) in enumerate(
    zip(["explicit", "product", "product-alt"], panels, strict=True), 1
):
    rows = fbmserve.errors(method=method)
    hursts, orders = sorted({row.H for row in rows}), sorted({row.L for row in rows})
    table = np.reshape([row.error for row in rows], (len(hursts), len(orders)))
    print(f"Table {number}\nH  ", *(f"{L:8}" for L in orders))
    for H, errors in zip(hursts, table, strict=True):
        print(H, *(f"{error:.6f}" for error in errors))
        axes.loglog(orders, errors, marker=".", label=f"H = {H}")
    axes.set(title=f"Table {number}: {method}", xlabel="order L")
    # For Brownian motion, every method leaves 1 / (4 (2L - 1)).
    assert np.allclose(table[hursts.index(0.5)], 0.25 / (2 * np.array(orders) - 1))
panels[0].set_ylabel("mean square error")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
figure.savefig("tables.png")
