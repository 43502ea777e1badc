"""Makes a bucket whose products anyone may read: python make_bucket.py NAME."""

import json
import sys

import s3fs


def make_bucket(name: str) -> None:
    fs = s3fs.S3FileSystem()
    if not fs.exists(name):
        fs.mkdir(name)
    reading = {
        "Effect": "Allow",
        "Principal": "*",
        "Action": "s3:GetObject",
        "Resource": f"arn:aws:s3:::{name}/*",
    }
    policy = {"Version": "2012-10-17", "Statement": [reading]}
    fs.call_s3("put_bucket_policy", Bucket=name, Policy=json.dumps(policy))


if __name__ == "__main__":
    make_bucket(sys.argv[1])
