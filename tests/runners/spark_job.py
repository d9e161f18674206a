"""Under spark-submit, runs the steps of steps.json in order, and writes what each gave."""

import json
from pathlib import Path

from pyspark.sql import SparkSession


def main():
    spark, results = SparkSession.builder.getOrCreate(), {}
    for name, language, code in json.loads(Path("steps.json").read_text()):
        try:
            if language == "python":
                exec(code, {"spark": spark, "__name__": "__main__"})
            else:
                results[name] = spark.sql(code).collect()
        except Exception as error:
            if not name.startswith("refused"):
                raise
            results[name] = str(error)
    Path("results.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main()
