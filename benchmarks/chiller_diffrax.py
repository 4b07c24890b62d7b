"""The chillers by diffrax's steps. It has no delays, so a scan keeps a ring of the tower's past."""

import diffrax
import jax
import jax.numpy as jnp
from peer_diffrax import RK4
from peer_task import serve

STEP, RING = 2.0, 64


def prepare(task):
    x0, a, k, delay = jnp.array(task.starts).T
    runs = jnp.arange(len(x0))

    def water(t, ring):
        place = (t - delay) / STEP
        n = place.astype(int)
        s, (y0, rate0), (y1, rate1) = place - n, *(ring[(n + i) % RING, runs].T for i in (0, 1))
        cubic = y0 + s * s * (3 - 2 * s) * (y1 - y0)
        return jnp.where(place > 0, cubic + STEP * s * (1 - s) * ((1 - s) * rate0 - s * rate1), 28)

    def tower_rate(t, fan, tower):
        return (18 + 3 * jnp.sin(2 * jnp.pi / 86400 * t) + 6 / (fan + 0.2) - tower) / 120

    def rates(t, state, args):
        (x, washout, gradient, integral, fan, tower), (meter, ring) = state, args
        dither = jnp.sin(2 * jnp.pi / 1800 * t)
        error = water(t, ring) - (x + a * dither)
        wanted = 0.15 * error + integral
        command = jnp.clip(wanted, 0.1, 1)
        return (
            -k * gradient,
            1e-3 * (meter - washout),
            5e-4 * ((meter - washout) * 2 / a * dither - gradient),
            0.0015 * error + 0.01 * (command - wanted),
            jnp.clip(command - fan, -0.005, 0.005),
            tower_rate(t, fan, tower),
        )

    term = diffrax.ODETerm(lambda *args: jnp.stack(rates(*args)))

    def sample(carry, i):
        state, ring = carry
        noise = task.noise * jax.random.normal(jax.random.fold_in(jax.random.key(0), i), x0.shape)
        meter = 300 + 8 * (water(10.0 * i, ring) - 25) + 90 * state[4] ** 3 + noise

        def step(n, carry):
            (state, ring), t = carry, n * STEP
            ring = ring.at[n % RING].set(jnp.stack([state[5], tower_rate(t, *state[4:])], axis=1))
            return RK4().step(term, t, t + STEP, state, (meter, ring), None, False)[0], ring

        state = state.at[1].set(jnp.where(i == 0, meter, state[1]))
        return jax.lax.fori_loop(5 * i, 5 * i + 5, step, (state, ring)), None

    def day(x0):
        state = jnp.stack([x0, *(value + 0 * x0 for value in (0, 0, 0.4, 0.4, 28))])
        samples = jnp.arange(int(task.times[-1]) // 10)
        return jax.lax.scan(sample, (state, jnp.zeros((RING, len(x0), 2))), samples)[0][0][0]

    compiled = jax.jit(day).lower(x0).compile()
    return lambda: compiled(x0)


if __name__ == "__main__":
    serve(prepare)
