# From the repository's root: docker build -f deploy/Dockerfile -t rtlocator:0.1.0 .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY rtlocator rtlocator
RUN python -m venv /opt/rtlocator && /opt/rtlocator/bin/pip install --no-cache-dir ".[apprise,modbus]"

FROM python:3.12-slim
COPY --from=build /opt/rtlocator /opt/rtlocator
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin rtlocator \
    && install -d -o 10001 -g 10001 /var/lib/rtlocator /var/cache/rtlocator
# Kernels are compiled for the machine's own processor at the first start. Keep this folder in a volume.
ENV PATH=/opt/rtlocator/bin:$PATH NUMBA_CACHE_DIR=/var/cache/rtlocator
USER 10001:10001
WORKDIR /var/lib/rtlocator
VOLUME ["/var/lib/rtlocator", "/var/cache/rtlocator"]
EXPOSE 9464
HEALTHCHECK --interval=10s --start-period=10m \
    CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/readyz', timeout=5)"]
ENTRYPOINT ["rtlocator"]
CMD ["run", "/etc/rtlocator/settings.toml", "--http", "0.0.0.0:9464", "--data-dir", "/var/lib/rtlocator", "--log-json"]
