/* A logit, with robust errors and a prediction.

   cc logit.c $(pkg-config --cflags --libs quantal) -lm */
#include <math.h>
#include <quantal/fit.h>
#include <stdio.h>

int main(void) {
    const double x[][2] = {{1, 0}, {1, 0}, {1, 1}, {1, 1}};
    const double y[] = {0, 1, 0, 1}, counts[] = {30, 10, 15, 45};
    qt_columns design = {.size = sizeof design, .n_columns = 2, .values = x[0]};
    qt_model model = {.size = sizeof model, .family = "logit", .n_rows = 4, .x = &design, .y = y};
    model.freq_weights = counts;

    double params[2], covariance[2][2], means[4];
    qt_options options = {.size = sizeof options, .cov_type = QT_HC0};
    qt_result fit = {.size = sizeof fit, .params = params, .covariance = covariance[0]};
    char message[QT_MESSAGE_SIZE];
    if (qt_fit(&model, &options, &fit, message) || qt_predict(&model, &fit, NULL, means, message)) {
        fprintf(stderr, "%s\n", message);
        return 1;
    }
    printf("%s: log odds ratio %.4f (%.4f), from %.2f to %.2f\n", qt_status_text(fit.status),
           params[1], sqrt(covariance[1][1]), means[0], means[2]);
    return 0;
}
