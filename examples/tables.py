"""Print the three tables of Rybakov (2025), which give the mean square error for each H and order."""

import matplotlib.pyplot as plt
import numpy as np

import fbmserve

METHOD_OF_TABLE = {1: "explicit", 2: "product", 3: "product-alt"}
HURST_INDICES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
ORDERS = [4, 8, 16, 32, 64, 128, 256, 512, 1024]

figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
for number, axes in zip(METHOD_OF_TABLE, panels, strict=True):
    method = METHOD_OF_TABLE[number]
    results = fbmserve.errors(H=HURST_INDICES, L=ORDERS, method=method)
    errors = [result.error for result in results]
    table = np.reshape(errors, (len(HURST_INDICES), len(ORDERS)))

    print(f"Table {number}")
    print("H  ", *(f"{L:8}" for L in ORDERS))
    for H, row in zip(HURST_INDICES, table, strict=True):
        print(H, *(f"{error:.6f}" for error in row))
        axes.loglog(ORDERS, row, marker=".", label=f"H = {H}")
    axes.set(title=f"Table {number}: {method}", xlabel="order L")

    # For Brownian motion, the error of every method is 1 / (4 (2L - 1)).
    brownian_row = table[HURST_INDICES.index(0.5)]
    assert np.allclose(brownian_row, 1 / (4 * (2 * np.array(ORDERS) - 1)))

panels[0].set_ylabel("mean square error")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
figure.savefig("tables.png")
