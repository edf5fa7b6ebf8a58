"""Descriptions of cards, from which XLA compiles without one."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    cores: int
    units_per_core: int
    gigahertz: float
    memory: int  # bytes
    bandwidth: int  # bytes a second
    cache: int
    threads_per_core: int
    shared_per_core: int

    @property
    def usable_memory(self) -> int:
        return int(0.75 * self.memory)  # JAX's default share


CARDS = {
    "a100": Card(
        "NVIDIA A100-SXM4-40GB",
        (8, 0),
        108,
        64,
        1.41,
        42_331_013_120,
        1555 * 10**9,
        40 * 2**20,
        2048,
        164 * 1024,
    ),
    "h100": Card(
        "NVIDIA H100 80GB HBM3",
        (9, 0),
        132,
        128,
        1.98,
        85 * 10**9,
        3352 * 10**9,
        50 * 2**20,
        2048,
        228 * 1024,
    ),
    "a6000": Card(
        "NVIDIA RTX A6000",
        (8, 6),
        84,
        128,
        1.80,
        51 * 10**9,
        768 * 10**9,
        6 * 2**20,
        1536,
        100 * 1024,
    ),
}


def pretending(card: Card) -> AbstractContextManager[Any]:
    """Tell Pallas which card to lower for. From JAX 0.11 on, it would look for a real one."""
    if jax.__version_info__ < (0, 11):
        return nullcontext()
    name = card.name.replace("RTX A6000", "A10")  # Pallas lists the A10, of the same architecture
    device = jax.sharding.AbstractDevice(name, card.cores, "cuda")
    return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), (), abstract_device=device))


def devices_of(card: Card, count: int) -> list[Any]:
    """Return devices that can be compiled for, and cannot run anything."""
    target = f"""
        platform_name: "CUDA"
        device_description_str: "{card.name}"
        dnn_version_info {{ major: 9 minor: 10 }}
        gpu_device_info {{
          cuda_compute_capability {{ major: {card.capability[0]} minor: {card.capability[1]} }}
          core_count: {card.cores}
          fpus_per_core: {card.units_per_core}
          clock_rate_ghz: {card.gigahertz}
          device_memory_size: {card.memory}
          memory_bandwidth: {card.bandwidth}
          l2_cache_size: {card.cache}
          threads_per_warp: 32
          threads_per_block_limit: 1024
          threads_per_core_limit: {card.threads_per_core}
          registers_per_block_limit: 65536
          registers_per_core_limit: 65536
          shared_memory_per_block: 49152
          shared_memory_per_block_optin: {card.shared_per_core - 1024}
          shared_memory_per_core: {card.shared_per_core}
          block_dim_limit_x: 2147483647
          block_dim_limit_y: 65535
          block_dim_limit_z: 65535
        }}"""
    jax.devices()  # registers the plugin
    shape = f"1x1x{count}"
    return topologies.get_topology_desc(
        card.name, "cuda", target_config=target, topology=shape
    ).devices
