# One image for Dataflow's workers and for the Flex Template's launcher, so that both run the
# same Python, Beam and dpset-beam. Build it from the root of the checkout.
ARG BEAM_VERSION=2.78.0

FROM gcr.io/dataflow-templates-base/python311-template-launcher-base AS launcher

FROM apache/beam_python3.11_sdk:${BEAM_VERSION}
ARG BEAM_VERSION

COPY pyproject.toml README.md /tmp/source/
COPY dpset_beam /tmp/source/dpset_beam
RUN pip install --no-cache-dir '/tmp/source[aws,delta,gcp]' "apache-beam==${BEAM_VERSION}" \
    && rm -r /tmp/source

# Numba finds cached kernels by the CPU that they were compiled for, so name one rather than take
# this machine's. x86-64-v3 needs AVX2, as in Haswell and later; "generic" runs anywhere.
ARG CPU=x86-64-v3
ENV NUMBA_CACHE_DIR=/opt/dpset-kernels NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES=""
RUN dpset warm-up

COPY --from=launcher /opt/google/dataflow/python_template_launcher /opt/google/dataflow/
COPY pipelines/dataflow/launch.py /template/
ENV FLEX_TEMPLATE_PYTHON_PY_FILE=/template/launch.py

# Workers start here. Dataflow names the launcher itself when it runs a template.
ENTRYPOINT ["/opt/apache/beam/boot"]
