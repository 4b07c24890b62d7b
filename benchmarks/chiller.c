/* The chiller and its seeker, written by hand: RK4, with a ring for the delay.
 * Define STEP, which divides 10, and the length of the RING.
 *
 * Each line of the input is a run: seed, x0, a, k, delay, noise. It prints x after a day.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>

#define PI 3.14159265358979323846

enum { X, WASHOUT, GRADIENT, INTEGRAL, FAN, TOWER, STATES };

static double a, k, delay, meter, tower[RING], slope[RING];

static double clip(double u, double lower, double upper) {
    return u < lower ? lower : u > upper ? upper : u;
}

/* The tower's past, by Hermite's cubic between the steps. */
static double water(double t) {
    double place = (t - delay) / STEP;
    if (place <= 0) return 28;
    long n = (long)place, i = n % RING, j = (n + 1) % RING;
    double s = place - n;
    return tower[i] + s * s * (3 - 2 * s) * (tower[j] - tower[i])
           + STEP * s * (1 - s) * ((1 - s) * slope[i] - s * slope[j]);
}

static void rates(double t, const double *x, double *rate) {
    double dither = sin(2 * PI / 1800 * t), error = water(t) - (x[X] + a * dither);
    double wanted = 0.15 * error + x[INTEGRAL], command = clip(wanted, 0.1, 1);
    rate[X] = -k * x[GRADIENT];
    rate[WASHOUT] = 1e-3 * (meter - x[WASHOUT]);
    rate[GRADIENT] = 5e-4 * ((meter - x[WASHOUT]) * 2 / a * dither - x[GRADIENT]);
    rate[INTEGRAL] = 0.0015 * error + 0.01 * (command - wanted);
    rate[FAN] = clip(command - x[FAN], -0.005, 0.005);
    rate[TOWER] = (18 + 3 * sin(2 * PI / 86400 * t) + 6 / (x[FAN] + 0.2) - x[TOWER]) / 120;
}

static double uniform(uint64_t *state) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return ((*state >> 11) + 0.5) * 0x1p-53;
}

static double day(uint64_t seed, double x0, double noise) {
    double x[STATES] = {x0, 0, 0, 0.4, 0.4, 28}, y[STATES], k1[STATES], k2[STATES], k3[STATES],
           k4[STATES];
    for (long n = 0; n < 86400 / STEP; n++) {
        double t = n * STEP;
        if (n % (long)(10 / STEP) == 0) {
            double radius = sqrt(-2 * log(uniform(&seed)));
            meter = 300 + 8 * (water(t) - 25) + 90 * x[FAN] * x[FAN] * x[FAN]
                    + noise * radius * cos(2 * PI * uniform(&seed));
            if (n == 0) x[WASHOUT] = meter;
        }
        rates(t, x, k1);
        tower[n % RING] = x[TOWER];
        slope[n % RING] = k1[TOWER];
        for (int i = 0; i < STATES; i++) y[i] = x[i] + STEP / 2 * k1[i];
        rates(t + STEP / 2, y, k2);
        for (int i = 0; i < STATES; i++) y[i] = x[i] + STEP / 2 * k2[i];
        rates(t + STEP / 2, y, k3);
        for (int i = 0; i < STATES; i++) y[i] = x[i] + STEP * k3[i];
        rates(t + STEP, y, k4);
        for (int i = 0; i < STATES; i++) x[i] += STEP / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]);
    }
    return x[X];
}

int main(void) {
    double seed, x0, noise;
    while (scanf("%lf %lf %lf %lf %lf %lf", &seed, &x0, &a, &k, &delay, &noise) == 6)
        printf("%.17g\n", day((uint64_t)seed, x0, noise));
    return 0;
}
