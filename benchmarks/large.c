/* Two large models with RK4, as one would write them by hand. N is given to the compiler. */
#include <math.h>
#include <string.h>

#ifdef ROD
#define STATES N

/* A rod of N cells, held at 1 on the left and insulated on the right. */
static void rates(const double *omega, const double *x, double *dx)
{
    (void)omega;
    dx[0] = 100 * (1 - 2 * x[0] + x[1]);
    for (int i = 1; i < N - 1; i++)
        dx[i] = 100 * (x[i - 1] - 2 * x[i] + x[i + 1]);
    dx[N - 1] = 100 * (x[N - 2] - x[N - 1]);
}
#else
#define STATES (4 * N + 2 * N * N)
static const double A = 0.2, K = 0.1, CUTOFF = 0.01, EPS2 = 100;

/* Solve P d = g by elimination with partial pivoting. */
static void solve(const double *P, const double *g, double *d)
{
    double m[N][N + 1];
    for (int i = 0; i < N; i++) {
        memcpy(m[i], P + i * N, N * sizeof(double));
        m[i][N] = g[i];
    }
    for (int k = 0; k < N; k++) {
        int pivot = k;
        for (int i = k + 1; i < N; i++)
            if (fabs(m[i][k]) > fabs(m[pivot][k]))
                pivot = i;
        for (int j = k; pivot != k && j <= N; j++) {
            const double kept = m[k][j];
            m[k][j] = m[pivot][j];
            m[pivot][j] = kept;
        }
        const double scale = 1 / m[k][k];
        for (int i = k + 1; i < N; i++) {
            const double factor = m[i][k] * scale;
            for (int j = k + 1; j <= N; j++)
                m[i][j] -= factor * m[k][j];
        }
    }
    for (int i = N - 1; i >= 0; i--) {
        double sum = m[i][N];
        for (int j = i + 1; j < N; j++)
            sum -= m[i][j] * d[j];
        d[i] = sum / m[i][i];
    }
}

/* A Newton seeker on a round bowl. The states are x, the gradient, the sines and cosines of the
 * dithers, which saves calling sin, the Hessian H, and its filtered value P. */
static void rates(const double *omega, const double *x, double *dx)
{
    const double *g = x + N, *s = x + 2 * N, *c = x + 3 * N, *H = x + 4 * N, *P = H + N * N;
    double cost = 0, d[N], *dH = dx + 4 * N, *dP = dH + N * N;
    for (int i = 0; i < N; i++)
        cost += (x[i] + A * s[i] - 0.1) * (x[i] + A * s[i] - 0.1);
    solve(P, g, d);
    for (int i = 0; i < N; i++) {
        dx[i] = -K * d[i];
        dx[N + i] = CUTOFF * (2 / A * s[i] * cost - g[i]);
        dx[2 * N + i] = omega[i] * c[i];
        dx[3 * N + i] = -omega[i] * s[i];
        for (int j = 0; j < N; j++)
            dH[i * N + j] = CUTOFF * (4 / (A * A) * s[i] * s[j] * cost - H[i * N + j]);
        dH[i * N + i] = CUTOFF * (16 / (A * A) * (s[i] * s[i] - 0.5) * cost - H[i * N + i]);
    }
    for (int i = 0; i < N * N; i++)
        dP[i] = (H[i] - P[i]) * (1 / EPS2);
}
#endif

void run(double *x, const double *omega, double h, long steps)
{
    static double k1[STATES], k2[STATES], k3[STATES], k4[STATES], y[STATES];
    while (steps--) {
        rates(omega, x, k1);
        for (int i = 0; i < STATES; i++)
            y[i] = x[i] + h / 2 * k1[i];
        rates(omega, y, k2);
        for (int i = 0; i < STATES; i++)
            y[i] = x[i] + h / 2 * k2[i];
        rates(omega, y, k3);
        for (int i = 0; i < STATES; i++)
            y[i] = x[i] + h * k3[i];
        rates(omega, y, k4);
        for (int i = 0; i < STATES; i++)
            x[i] += h / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]);
    }
}
